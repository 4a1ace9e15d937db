"""The settings of each stage. A field is an option of every command that takes its group: see ``with_groups``."""

# The panels of --help.
COLUMNS, TRACK, HABITAT = "Reading the file", "From fixes to steps", "Habitat and controls"
TABLE, MODEL = "Ready choice tables, and headings with lengths", "Model and fitting"
