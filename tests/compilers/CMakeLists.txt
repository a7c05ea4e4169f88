tenure_add_test(compilers.layouts SOURCES layouts_test.c LIBRARIES tenure_internal)
