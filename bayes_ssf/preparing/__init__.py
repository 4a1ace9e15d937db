"""From settings to a model: reading the files, making the steps and placing the controls."""
