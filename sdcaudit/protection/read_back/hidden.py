from sdcaudit.protection.prediction.hidden import hidden_values_of as secrets_of  # noqa: F401
