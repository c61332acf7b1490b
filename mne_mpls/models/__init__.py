"""The source models. ``registry.py`` lists them under the names that ``method=`` takes."""
