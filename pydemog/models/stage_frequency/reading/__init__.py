"""From a table in any layout to `Surveys`, with doubts about what each column holds."""
