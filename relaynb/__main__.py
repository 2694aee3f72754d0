from relaynb._cli import main

raise SystemExit(main())
