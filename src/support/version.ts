export const { name: PACKAGE_NAME, version: PACKAGE_VERSION } = require('../../package.json') as {
  name: string
  version: string
}
