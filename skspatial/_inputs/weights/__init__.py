"""Any form of ``w=`` as links between rows."""
