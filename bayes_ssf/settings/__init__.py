"""What a fit is asked to do, as frozen data. A change is a ``dataclasses.replace``.

A field that is annotated with an ``Option`` is an option of the command, and a key of settings.toml.
"""

# The headings under which the options are listed.
COLUMNS, TRACK, HABITAT = "Reading the file", "From fixes to steps", "Habitat and controls"
TABLE, MODEL = "Ready choice tables, and headings with lengths", "Model and fitting"
