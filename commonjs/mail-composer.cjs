// CommonJS programs expect require() to give this itself, and not an object that holds it.
module.exports = require('../dist/nodemailer-lib-mail-composer.js').default
module.exports.default = module.exports
