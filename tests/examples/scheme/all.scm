;;; In one process, since each start takes seconds under continuous=on,verify=on. language.scm redefines built-ins.
(for-each load '("errors.scm" "objects.scm" "weak.scm" "ports.scm" "threads.scm" "language.scm"))
