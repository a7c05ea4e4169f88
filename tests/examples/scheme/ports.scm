;;; It writes in the current folder, and expects a limit of under 200 open files.
(load "check.scm")

(define (contents path) (let ((port (open-input-file path))) (let ((datum (read port))) (close-port port) datum)))

(let ((port (open-output-file "data")))
  (write '("a\n\"" #\space #\x 1.5 #(1) (a . b)) port)
  (display "\nlast" port)
  (close-port port)
  (close-port port))
(check (contents "data") ("a\n\"" #\space #\x 1.5 #(1) (a . b)))
(check (let ((port (open-input-file "data")))
         (read-line port)
         (list (peek-char port) (read-char port) (read-line port) (eof-object? (read-line port))))
       (#\l #\l "ast" #t))

;;; However a file was saved, it reads the same.
(define (save . parts)
  (let ((port (open-output-file "saved"))) (for-each (lambda (part) (display part port)) parts) (close-port port)))
(define (bytes . codes) (list->string (map integer->char codes)))
(for-each (lambda (mark)
            (for-each (lambda (end)
                        (save mark "; a comment" end "(a" end "\"two" end "lines\")" end ")")
                        (check (contents "saved") (a "two\nlines"))
                        (check-error (let ((port (open-input-file "saved"))) (read port) (read port))
                                     "saved:5: a parenthesis closes nothing"))
                      '("\n" "\r\n" "\r")))
          (list "" (bytes 239 187 191)))
(save (bytes 239 187 128))
(check (map char->integer (string->list (symbol->string (contents "saved")))) (239 187 128))
(save (bytes 255 254 49 0))
(check-error (contents "saved") "saved seems to be in UTF-16; save it as UTF-8")

;;; The guardian closes a dropped port, which writes its buffer, and leaves alone one that is held.
(define held (open-output-file "held"))
(write 'unflushed held)
(out-of-sight (write 'saved (open-output-file "dropped")))
(gc)
(check (list (contents "dropped") (eof-object? (contents "held"))) (saved #t))
(close-port held)
(check (contents "held") unflushed)

(check-error (open-input-file "missing") "cannot open missing: No such file or directory")
(check-error (read (open-input-file ".")) "cannot read .: Is a directory")
(check-error (let ((port (open-output-file "/dev/full"))) (write 1 port) (close-port port))
             "cannot write /dev/full: No space left on device")
(check (guard (problem (else (error-object-message problem))) (write 1 held)) "the port is closed:")

;;; Running out of descriptors collects the dropped ports, and is an error only if all are held.
(repeat i 400 (check (read (open-input-file "held")) unflushed))
(out-of-sight
 (check-error (map (lambda (i) (open-input-file "held")) (iota 200)) "cannot open held: Too many open files"))
