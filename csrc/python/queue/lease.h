#pragma once

#include "python/queue/put_get.h"

int start_leases(void);

PyObject *queue_reserve(CALL_PARAMETERS);
PyObject *queue_receive(CALL_PARAMETERS);
