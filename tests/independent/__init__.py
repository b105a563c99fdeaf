"""References that share no code with tagbayes."""
