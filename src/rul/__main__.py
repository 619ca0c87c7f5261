from rul.cli import main

raise SystemExit(main())
