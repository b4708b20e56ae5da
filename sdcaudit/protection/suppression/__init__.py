"""Local suppression: which key values to blank, so that every record meets a target."""
