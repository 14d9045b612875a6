export default {
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['test/upgrade/**'],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/seed.ts',
    // The shared server is one busy process, and tests that start their own wait for a database.
    maxWorkers: 2,
    testTimeout: 120_000,
    hookTimeout: 180_000,
    env: { AWS_EC2_METADATA_DISABLED: 'true' },
  },
}
