/* Time ELPA's two-stage solver on a skew matrix of order 2M, with COUNT eigenvectors.
 *
 *     mpirun -n 2 ./time_elpa M COUNT
 *
 * This is the core of a direct BSE solve. Its cost hardly depends on the entries.
 * The Cholesky factor, L^T J L and the way back are left out, which favours ELPA.
 */
#include <complex.h>
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#include <elpa/elpa.h>

int Csys2blacs_handle(MPI_Comm);
void Cblacs_gridinit(int *, char *, int, int);
int numroc_(int *, int *, int *, int *, int *);

static double skew_entry(long i, long j) {
    if (i > j) return -skew_entry(j, i);
    return i == j ? 0 : sin(12.9898 * i + 78.233 * j + 0.37 * i * j);
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    MPI_Init(&argc, &argv);
    int ranks, rank, error, zero = 0, block = 32, n = 2 * atoi(argv[1]);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    int context = Csys2blacs_handle(MPI_COMM_WORLD);
    Cblacs_gridinit(&context, "R", 1, ranks);

    int columns = numroc_(&n, &block, &rank, &zero, &ranks);
    double *matrix = malloc(sizeof(double) * n * columns);
    double *vectors = malloc(2 * sizeof(double) * n * columns);
    double *values = malloc(sizeof(double) * n);
    for (long j = 0; j < columns; j++)
        for (long i = 0; i < n; i++)
            matrix[i + j * n] = skew_entry(i, (j / block * ranks + rank) * block + j % block);

    elpa_init(20211125);
    elpa_t solver = elpa_allocate(&error);
    elpa_set(solver, "na", n, &error);
    elpa_set(solver, "nev", atoi(argv[2]), &error);
    elpa_set(solver, "local_nrows", n, &error);
    elpa_set(solver, "local_ncols", columns, &error);
    elpa_set(solver, "nblk", block, &error);
    elpa_set(solver, "mpi_comm_parent", (int)MPI_Comm_c2f(MPI_COMM_WORLD), &error);
    elpa_set(solver, "process_row", 0, &error);
    elpa_set(solver, "process_col", rank, &error);
    elpa_setup(solver);
    elpa_set(solver, "solver", ELPA_SOLVER_2STAGE, &error);

    double start = MPI_Wtime();
    elpa_skew_eigenvectors_double(solver, matrix, values, vectors, &error);
    if (rank == 0 && error == ELPA_OK) printf("%.3f s\n", MPI_Wtime() - start);
    MPI_Finalize();
    return error != ELPA_OK;
}
