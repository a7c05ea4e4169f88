/* An assertion with a name, which is what Spin prints when it fails. Declare each name with INVARIANT. */
#define INVARIANT hidden byte
#define REQUIRE(name, condition) d_step { name = (condition); assert(name) }
