;;; It expects a heap of 4 MB, which is sound after it has run out.
(load "check.scm")

(define (fill all make) (fill (cons (make) all) make))
(out-of-sight (check-error (fill '() (lambda () (make-vector 500))) "out of memory"))
(out-of-sight (check-error (fill '() (lambda () (make-vector 100000))) "out of memory"))
(check-error (make-vector 100000000000) "out of memory")
(check-error (vector-resize (vector) 100000000000) "out of memory")
(gc)
(check (length (map make-vector (make-list 200 500))) 200)
