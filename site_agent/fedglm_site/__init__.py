"""The site agent: the only code that sees a row. Private: use the `fedglm-site` command."""
