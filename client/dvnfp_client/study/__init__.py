"""Many runs, and what can be said of them: the paper's evaluation, and comparisons."""
