"""Results in the forms that people and programs read: text, JSON, JUnit, HTML and plots."""
