"""Traces as the picker and the migration take them: filter, gain and mute, and the survey's geometry."""
