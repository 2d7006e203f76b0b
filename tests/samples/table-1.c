/* Written by pmto 0.1.0. The header says how to call it.
 * Signature of the parameters: 6b4d846d79724603 */
#include <math.h>

#include "table-1.h"

static const struct {
    double low;
    double high;
    double middle;
    double trained_low;
    double trained_high;
    long first_place;
} ranges[1] = {
    {0.0, 1.0, 0.5, 0.0, 1.0, -1}
};

static const struct {
    long first;
    long count;
    long stride;
    long is_interpolated;
} axes[1] = {
    {0, 3, 1, 1}
};

static const double breakpoints[3] = {
    0.0, 0.5, 1.0
};

static const struct {
    double low;
    double high;
    long is_interpolated;
} variables[1] = {
    {0.0, 1.0, 1}
};

static const double nodes[3][1] = {
    {0.0},
    {0.5000350330321585},
    {0.9999797097494093}
};

static const unsigned char no_solution[3] = {
    0, 0, 0
};

static double clipped(double value, double low, double high)
{
    return value > high ? high : value >= low ? value : low;
}

/* Brings the task within its ranges, and puts each choice's place for its position. */
static int read_task(const double *task, double *values)
{
    int flags = 0;
    for (int j = 0; j < TABLE_1_N_TASK; j++) {
        double value = isnan(task[j]) ? ranges[j].middle : task[j];
        if (!(task[j] >= ranges[j].low && task[j] <= ranges[j].high))
            flags = TABLE_1_OUTSIDE;
        value = clipped(value, ranges[j].low, ranges[j].high);
        if (value < ranges[j].trained_low || value > ranges[j].trained_high)
            flags = TABLE_1_OUTSIDE;
        values[j] = value;
    }
    return flags;
}

int table_1_predict(const double *task, double *x)
{
    double values[TABLE_1_N_TASK], shares[TABLE_1_N_TASK] = {0}, blend[TABLE_1_N_X] = {0};
    long lowest = 0, nearest = 0;
    int flags = read_task(task, values);

    /* Find the cell, by halving each axis. */
    for (int j = 0; j < TABLE_1_N_TASK; j++) {
        const double *axis = breakpoints + axes[j].first;
        long below = 0, above = axes[j].count - 1, closer;
        while (above - below > 1) {
            long half = (below + above) / 2;
            if (axis[half] <= values[j])
                below = half;
            else
                above = half;
        }
        if (above > below)
            shares[j] = (values[j] - axis[below]) / (axis[above] - axis[below]);
        closer = shares[j] >= 0.5 ? above : below;
        nearest += axes[j].stride * closer;
        lowest += axes[j].stride * (axes[j].is_interpolated ? below : closer);
    }
    for (int corner = 0; corner < 2; corner++) {
        double weight = 1;
        long node = lowest;
        int sides = corner;
        for (int j = 0; j < TABLE_1_N_TASK; j++) {
            if (axes[j].is_interpolated) {
                weight *= sides % 2 ? shares[j] : 1 - shares[j];
                node += sides % 2 * axes[j].stride;
                sides /= 2;
            }
        }
        for (int j = 0; j < TABLE_1_N_X; j++)
            blend[j] += weight * nodes[node][j];
        if (weight > 0 && no_solution[node])
            flags |= TABLE_1_NO_SOLUTION;
    }
    for (int j = 0; j < TABLE_1_N_X; j++) {
        double value = variables[j].is_interpolated ? blend[j] : nodes[nearest][j];
        x[j] = clipped(value, variables[j].low, variables[j].high);
    }
    return flags;
}
