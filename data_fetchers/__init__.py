"""Download and prepare public data sets. Run each with ``python -m data_fetchers.NAME``."""
