"""Many samples of one system, integrated together on the steps of one of them, the leader."""
