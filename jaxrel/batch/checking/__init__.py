"""Test a sample of a sweep's results against simulation."""
