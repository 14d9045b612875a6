export default {
  test: {
    include: ['test/upgrade/*.test.ts'],
    globalSetup: 'test/upgrade/global-setup.ts',
    maxWorkers: 1,
    testTimeout: 240_000,
    hookTimeout: 600_000,
    env: { AWS_EC2_METADATA_DISABLED: 'true' },
  },
}
