"""The report's map that can be explored. BokehJS draws it, from data inside the page."""
