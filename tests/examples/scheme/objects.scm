;;; What must survive collections: operands, numbers in slots, constants, vectors and tables.
(load "check.scm")

;;; Each level's pair is held by the operand stack alone while the deepest collects.
(define (descend n)
  (if (= n 0) (begin (gc) 0) (let ((held (cons n n))) (let ((below (descend (- n 1)))) (+ below (cdr held))))))
(check (descend 5000) 12502500)

;;; Slots hold doubles of every size, also those whose bits would be addresses, and pointers to static primitives.
(define (doubles) (do ((x 5e-324 (* x 3.0)) (all '() (cons x (cons (- x) all)))) ((= x +inf.0) (cons x all))))
(define kept (list->vector (doubles)))
(define mixture (list car (expt 2 60) -1 #\a 0.0 "text"))
(define (constant) '(a "constant" #(1.5)))
(define first-time (constant))
(gc)
(check (equal? (vector->list kept) (doubles)) #t)
(check (cons ((car mixture) '(1)) (cdr mixture)) (1 1152921504606846976 -1 #\a 0.0 "text"))
(check (list (eq? first-time (constant)) first-time) (#t (a "constant" #(1.5))))

;;; Vectors grow and shrink by cloning.
(define items (vector))
(repeat i 20000
  (when (= i (vector-length items)) (set! items (vector-resize items (+ (* 2 i) 1) 'free)))
  (vector-set! items i (list i)))
(gc)
(check (list (vector-length items) (vector-ref items 20000)) (32767 free))
(check (fold + 0 (map car (vector->list (vector-resize items 20000)))) 199990000)
(check (let* ((old (vector 1 2)) (new (vector-copy old))) (vector-set! new 0 3) (list old new)) (#(1 2) #(3 2)))

;;; Tables find a key by identity, however it has moved and they have grown.
(define table (make-table))
(repeat i 5000 (table-set! table (vector-ref items i) i))
(gc)
(repeat i 5000 (check (- (table-ref table (vector-ref items i)) i) 0))
(check (list (table-count table) (table-ref table (list 0)) (table-ref table (list 0) 'none)) (5000 #f none))
(repeat i 5000 (when (> i 1) (table-delete! table (vector-ref items i))))
(table-set! table (vector-ref items 0) 'again)
(table-delete! table (vector-ref items 1))
(table-delete! table 'absent)
(check (table->alist table) (((0) . again)))

(for-each (lambda (table)
            (define keys (list 1 1.0 #\a '() #f 'name car))
            (for-each (lambda (key i) (table-set! table key i)) keys (iota 7))
            (gc)
            (check (map (lambda (key) (table-ref table key)) keys) (0 1 2 3 4 5 6)))
          (list (make-table) (make-weak-table)))
