;;; A failed check raises an error, which ends the program.

(define-macro (check form expected)
  `(let ((result ,form))
     (unless (equal? result ',expected) (error "check:" ',form 'gave result 'not ',expected))))

;; `expected` is the error's message, and then its irritants.
(define-macro (check-error form . expected)
  `(check (guard (problem ((error-object? problem)
                           (cons (error-object-message problem) (error-object-irritants problem))))
            (eval ',form)
            'no-error)
          ,expected))

;; The stacks of a thread that has ended are gone, so no stale word holds what it has touched.
(define-macro (out-of-sight . body) `(join (spawn (lambda () ,@body #t))))

(define-macro (repeat index count . body) `(do ((,index 0 (+ ,index 1))) ((= ,index ,count)) ,@body))
