/* Shutdowns, for a caller that has an object of any kind and no handle on it. */
#pragma once

#include "lib/object.h"

bool object_is_shut_down(struct object *);

/* Whether it is shut down, and has nothing left for a newcomer to get. */
bool object_is_finished(struct object *);

/* It does nothing to a kind that has no shutdown. */
void shut_object_down(struct object *);
