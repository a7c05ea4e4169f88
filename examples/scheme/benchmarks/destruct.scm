;;; Destructive list operations, after Gabriel's benchmark. Each of ten lists in turn is cut in half, and its back half
;;; joined to the front half of the next. When the first is used up, all get new cells.
(load "harness.scm")

(define (cells count) (do ((i count (- i 1)) (made '() (cons 0 made))) ((= i 0) made)))
(define (join! front back) (if (null? front) back (begin (set-cdr! (last-pair front) back) front)))

;; Writes `mark` into the first `count` cells, and returns the last of them.
(define (mark! items count mark)
  (set-car! items mark)
  (if (= count 1) items (mark! (cdr items) (- count 1) mark)))

(define (pass-on! rows mark)
  (let* ((half (quotient (length (car rows)) 2))
         (next-half (quotient (length (cadr rows)) 2))
         (back (if (= half 0)
                   (begin (set-car! rows '()) '())
                   (let* ((last (mark! (car rows) half mark)) (back (cdr last)))
                     (set-cdr! last '())
                     back))))
    (when (> next-half 0) (set-cdr! (mark! (cadr rows) next-half mark) back))))

(define (destruct steps count)
  (let ((rows (make-list 10 '())))
    (do ((step steps (- step 1))) ((= step 0) rows)
      (if (null? (car rows))
          (do ((rest rows (cdr rest))) ((null? rest)) (set-car! rest (join! (car rest) (cells count))))
          (do ((rest rows (cdr rest))) ((null? (cdr rest))) (pass-on! rest step))))))

(benchmark 600
           '((3 . 3) (3 . 3) (3 . 3) (3 . 3) (3 . 3) (3 . 3) (3 . 3) (3 . 3) (3 . 3) (15 . 18))
           (lambda () (map (lambda (row) (cons (length row) (fold + 0 row))) (destruct 600 50))))
