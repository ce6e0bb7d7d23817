"""What `hpc_tomo` exports. Everything here is promised to keep working in later releases."""
