;;; Runs a benchmark, checks each round's result, and prints a line of JSON for bench/scheme. A number after the
;;; program's name multiplies the rounds, of which there is at least one.

(define (peak-rss)
  (let ((status (open-input-file "/proc/self/status")))
    (do ((line (read-line status) (read-line status)))
        ((string=? (substring (string-append line "      ") 0 6) "VmHWM:")
         (* 1024 (read (open-input-string (substring line 6))))))))

(define (benchmark rounds expected run)
  (define scale (if (null? (cdr (command-line))) 1 (string->number (cadr (command-line)))))
  (unless scale (error "the scale must be a number, not" (cadr (command-line))))
  (define total (max 1 (exact (round (* rounds scale)))))
  (do ((i 0 (+ i 1))) ((= i total))
    (let ((result (run)))
      (unless (equal? result expected) (error "wrong result:" result))))
  (for-each display (list "{\"checksum\":" total ",\"peak_rss_bytes\":" (peak-rss) "}\n")))
