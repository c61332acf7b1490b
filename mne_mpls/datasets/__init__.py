"""The template head and the demo recording, neither of which needs a network."""

from .sep import load_sep
from .template import make_template_forward, template_subjects_dir

__all__ = ["load_sep", "make_template_forward", "template_subjects_dir"]
