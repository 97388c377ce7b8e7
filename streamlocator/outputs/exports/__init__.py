"""Exports: events, incidents and findings for spreadsheets, maps, navigators and programs."""
