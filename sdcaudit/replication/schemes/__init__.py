"""The replication methods: from strata to factors."""
