"""The official fsaverage, which ``make_template_forward`` then prefers to its own head."""

import mne

if __name__ == "__main__":
    print(mne.datasets.fetch_fsaverage())
