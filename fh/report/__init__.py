"""From a `Result` to figures, folders and pages."""
