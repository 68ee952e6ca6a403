"""The custodian's controls: the policy at work, approvals, budgets and the audit log."""
