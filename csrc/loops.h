/* All the loops, written once and compiled for each instruction set. Each file uses those above. */
#include <stdlib.h>

#include "lookup.h"
#include "laws.h"
#include "dense.h"
#include "pairs.h"
#include "conditionals.h"
#include "choosing.h"

const Loops LOOPS = {add, contract, choose_neighbours, condition, differentiate};
