"""A site's own Dask cluster, which holds rows. Policy, masks and the audit log stay in the agent."""
