#pragma once

#include "python/queue/moving.h"

int start_leases(void);

PyObject *queue_reserve(CALL_PARAMETERS);
PyObject *queue_receive(CALL_PARAMETERS);
