"""The custodian's web pages. They act through `commands`, as the terminal does."""
