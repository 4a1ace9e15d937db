"""Users' files in; saved fits and tables out."""
