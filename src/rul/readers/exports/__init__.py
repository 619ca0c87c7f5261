"""Users' own files: cycler exports and tables of cycles. docs/your-files.md lists the formats."""
