;;; A hash table keyed by identity. It grows to 100,000 new keys; then each further key replaces the oldest, which is
;;; looked up and deleted.
(load "harness.scm")

(define population 100000)
(define steps 400000)

(define (slide)
  (let ((table (make-table)) (keys (make-vector population #f)))
    (let loop ((i 0) (total 0))
      (if (= i steps)
          (list (table-count table) total)
          (let* ((place (remainder i population))
                 (oldest (vector-ref keys place))
                 (found (if oldest (cadr (table-ref table oldest)) 0))
                 (key (list i)))
            (when oldest (table-delete! table oldest))
            (table-set! table key (list 'number i))
            (vector-set! keys place key)
            (loop (+ i 1) (+ total found)))))))

(benchmark 12 (list population (let ((gone (- steps population))) (/ (* gone (- gone 1)) 2))) slide)
