"""What the administrator's and the custodian's commands do."""
