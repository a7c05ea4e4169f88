module tenure-bench-go

go 1.19
