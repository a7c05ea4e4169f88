;;; A theorem prover in the manner of Boyer's benchmark: it rewrites a term with lemmas, into a large tree of `if`s, and
;;; then checks that this is a tautology. In a lemma, a symbol is a variable.
(load "harness.scm")

(define lemmas (make-table))

(for-each (lambda (lemma) (table-set! lemmas (caar lemma) (append (table-ref lemmas (caar lemma) '()) (list lemma))))
          '(((and p q) (if p (if q (true) (false)) (false)))
            ((or p q) (if p (true) (if q (true) (false))))
            ((not p) (if p (false) (true)))
            ((implies p q) (if p (if q (true) (false)) (true)))
            ((if (if a b c) d e) (if a (if b d e) (if c d e)))
            ((plus (plus x y) z) (plus x (plus y z)))
            ((plus x (zero)) (fix x))
            ((times x (plus y z)) (plus (times x y) (times x z)))
            ((times (times x y) z) (times x (times y z)))
            ((difference x x) (zero))
            ((append (append x y) z) (append x (append y z)))
            ((reverse (append x y)) (append (reverse y) (reverse x)))
            ((length (reverse x)) (length x))
            ((length (append x y)) (plus (length x) (length y)))
            ((member x (append y z)) (or (member x y) (member x z)))
            ((member x (reverse y)) (member x y))
            ((less (remainder x y) y) (not (is-zero y)))))

;; Returns the bindings with which `pattern` is `term`, or #f.
(define (match pattern term bindings)
  (if (symbol? pattern)
      (let ((bound (assq pattern bindings)))
        (if bound (and (equal? (cdr bound) term) bindings) (cons (cons pattern term) bindings)))
      (and (pair? term) (eq? (car pattern) (car term)) (match-each (cdr pattern) (cdr term) bindings))))

(define (match-each patterns terms bindings)
  (if (or (null? patterns) (not bindings))
      bindings
      (match-each (cdr patterns) (cdr terms) (match (car patterns) (car terms) bindings))))

(define (substitute pattern bindings)
  (if (pair? pattern) (cons (car pattern) (substitute-each (cdr pattern) bindings)) (cdr (assq pattern bindings))))

(define (substitute-each patterns bindings)
  (if (null? patterns) '() (cons (substitute (car patterns) bindings) (substitute-each (cdr patterns) bindings))))

(define (rewrite term)
  (if (pair? term) (use-lemmas (cons (car term) (rewrite-each (cdr term))) (table-ref lemmas (car term) '())) term))

(define (rewrite-each terms) (if (null? terms) '() (cons (rewrite (car terms)) (rewrite-each (cdr terms)))))

(define (use-lemmas term candidates)
  (cond ((null? candidates) term)
        ((match (caar candidates) term '()) => (lambda (bindings) (rewrite (substitute (cadar candidates) bindings))))
        (else (use-lemmas term (cdr candidates)))))

(define (tautology? term truths falsehoods)
  (cond ((member term truths) #t)
        ((not (and (pair? term) (eq? (car term) 'if))) #f)
        ((member (cadr term) truths) (tautology? (caddr term) truths falsehoods))
        ((member (cadr term) falsehoods) (tautology? (cadddr term) truths falsehoods))
        (else (and (tautology? (caddr term) (cons (cadr term) truths) falsehoods)
                   (tautology? (cadddr term) truths (cons (cadr term) falsehoods))))))

(define (provable? claim)
  (tautology? (rewrite (substitute claim '((x f (plus (plus a b) (plus c (zero))))
                                           (y f (times (times a b) (plus c d)))
                                           (z f (reverse (append (append a b) (nil))))
                                           (u equal (plus a b) (difference e e))
                                           (w less (remainder a b) (length (reverse (append a b)))))))
              '((true))
              '((false))))

(define chain '(and (implies x y) (and (implies y z) (and (implies z u) (implies u w)))))

(benchmark 40 '(#t #f)
           (lambda () (map provable? `((implies ,chain (implies x w)) (implies ,chain (implies w x))))))
