"""The methods: the paper's, the default one in three stages, and joint fits."""
