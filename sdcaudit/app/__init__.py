"""The workbench: an editor of plan.toml in the browser, with the consequences in view."""
