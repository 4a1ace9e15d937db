"""``analyse``: choosing a model as a careful analyst would, and keeping a record of every decision."""
