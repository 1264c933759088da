"""The check stage: each check asks one question of samples or residuals, and owns its episodes."""
