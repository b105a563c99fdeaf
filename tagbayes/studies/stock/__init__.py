"""The diagnostics of a stock assessment: retrospectives, jittered starts and profiles."""
